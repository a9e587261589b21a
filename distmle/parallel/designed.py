from distmle.core.regression.designed import Designed

__all__ = ["Designed"]
