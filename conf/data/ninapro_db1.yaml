_target_: emgnet.data.sets.ninapro.NinaproDB1
root: null
subjects: null
sessions: null
exercises: [1]
rest: false
url: https://ninapro.hevs.ch/files
