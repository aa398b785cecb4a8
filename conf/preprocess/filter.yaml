gain: 1.0
highpass_hz: auto
lowpass_hz: auto
notch_hz: auto
denoise: false
wavelet: db4
level: 1
threshold: 0.05
