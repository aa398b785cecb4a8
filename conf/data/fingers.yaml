_target_: emgnet.data.sets.fingers.Fingers
root: null
subjects: null
sessions: null
