_target_: emgnet.data.sets.capgmyo.CapgMyoA
root: null
subjects: null
sessions: null
release: auto
url: https://ndownloader.figshare.com/files
