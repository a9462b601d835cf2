//! A progress bar that shows only on a terminal.

use std::io::IsTerminal;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

/// A bar, or a spinner if the total is unknown. Dropping it clears it.
pub struct Progress(Option<ProgressBar>);

impl Progress {
    pub fn new(label: &str, total: Option<u64>) -> Self {
        Self((std::io::stderr().is_terminal() && !super::is_silent()).then(|| {
            let (bar, template) = match total {
                Some(total) => (ProgressBar::new(total), "{prefix} [{bar:24}] {percent:>3}% {elapsed} {wide_msg}"),
                None => (ProgressBar::new_spinner(), "{prefix} {spinner} {elapsed} {wide_msg}"),
            };
            let style = ProgressStyle::with_template(template).expect("the templates are valid").progress_chars("=> ");
            let bar = bar.with_style(style).with_prefix(label.to_owned());
            bar.enable_steady_tick(Duration::from_millis(200));
            bar
        }))
    }

    /// Moves the bar. The message is built only if it will be seen.
    pub fn set(&self, position: u64, message: impl FnOnce() -> String) {
        if let Some(bar) = &self.0 {
            bar.set_position(position);
            bar.set_message(message());
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = &self.0 {
            bar.finish_and_clear();
        }
    }
}
