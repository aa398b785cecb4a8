_target_: emgnet.data.sets.capgmyo.CapgMyoC
root: null
subjects: null
sessions: null
release: auto
