# As Vasanthi and Jayasree 2020 give them: amplitudes, and not their logarithms.
defaults: [td8, _self_]

td8:
  log: false
