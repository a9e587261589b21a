"""What the classifier's commands share: training, matching data to a model, and answering."""
