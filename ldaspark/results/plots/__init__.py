"""Every plot. This needs matplotlib, which the extra 'report' brings."""
