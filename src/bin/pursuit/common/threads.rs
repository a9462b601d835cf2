//! `--threads N`.

use crate::failure::Failure;

#[derive(clap::Args)]
pub struct ThreadsArg {
    /// The number of threads [default: one for each core, or RAYON_NUM_THREADS]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

impl ThreadsArg {
    /// Whether the user has asked for a number.
    pub fn is_chosen(&self) -> bool {
        self.threads.is_some() || std::env::var_os("RAYON_NUM_THREADS").is_some()
    }

    /// Sizes the global pool. It must come before any parallel work, reading files included.
    pub fn install(&self) -> Result<(), Failure> {
        if pursuit::operators::memory::is_limited() {
            super::allocator::share_one_heap();
        } else if self.threads.is_none() {
            return Ok(());
        }
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, usize::from));
        pool.build_global().map_err(|error| Failure::Input(format!("cannot start the threads: {error}")))
    }
}
