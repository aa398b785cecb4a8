_target_: emgnet.data.CapgMyoC
root: null
subjects: null
sessions: null
release: auto
