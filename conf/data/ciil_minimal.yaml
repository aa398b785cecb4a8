_target_: emgnet.data.CiilMinimal
root: null
subjects: null
sessions: null
url: https://github.com
