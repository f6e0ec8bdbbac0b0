//! The only place that names a timer, a spawn or the system's time.
