# As in Vasanthi and Jayasree 2020 and Vasanthi et al. 2024, which name no filter but the wavelet's.
# They give no threshold either, so this is the textbook one of Donoho and Johnstone 1994.
defaults: [none, _self_]

denoise: true
threshold: 1.0
