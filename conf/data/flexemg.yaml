_target_: emgnet.data.sets.flexemg.FlexEMG
root: null
subjects: null
sessions: null
