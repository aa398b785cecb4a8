defaults: [filter, _self_]

highpass_hz: null
lowpass_hz: null
notch_hz: null
