"""Every setting, declared once with its check and its help. No module here imports NumPy."""
