"""Our matrices are small or sparse, so BLAS threads would only fight the other services for the cores."""

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
