"""Every way of showing a result: text, HTML, frames and plots."""
