_target_: emgnet.models.knn.KNN
k: null
