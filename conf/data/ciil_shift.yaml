_target_: emgnet.data.CiilShift
root: null
subjects: null
sessions: null
url: https://github.com
