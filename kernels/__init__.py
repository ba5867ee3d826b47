"""Arrays in, arrays out: compiled kernels and the threads that run them. Internal."""
