_target_: emgnet.data.KanogaDays
root: null
subjects: null
sessions: null
movements: 22
url: https://github.com
