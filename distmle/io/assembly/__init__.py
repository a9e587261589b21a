"""From what readers found to one data set: ids, labels, orientation and features."""
