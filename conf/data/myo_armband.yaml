_target_: emgnet.data.MyoArmband
root: null
subjects: null
sessions: null
part: evaluation
url: https://github.com
