"""Every comparison with the five papers. Each file has one paper."""
