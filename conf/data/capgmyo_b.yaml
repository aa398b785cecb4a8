_target_: emgnet.data.sets.capgmyo.CapgMyoB
root: null
subjects: null
sessions: null
release: auto
