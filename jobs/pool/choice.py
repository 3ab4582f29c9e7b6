from jobs.pool.pools import Pool, open_pool, ray_is_running, usable_cores  # noqa: F401
