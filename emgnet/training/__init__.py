"""From trials to a trained classifier: the DataModule, the LightningModule and checkpoints."""
