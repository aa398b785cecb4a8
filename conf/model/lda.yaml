_target_: emgnet.models.lda.LDA
shrinkage: null
