//! The solver's log, held until a Python thread collects it, so that no solver thread waits for the
//! GIL.

use std::{
    fmt,
    sync::{Mutex, Once, PoisonError},
};

use tracing::{Event, Level, Subscriber, field::Field};
use tracing_subscriber::{Layer, filter::Targets, layer::Context, prelude::*};

/// Whether it is a warning, and its text.
type Line = (bool, String);

static LINES: Mutex<Vec<Line>> = Mutex::new(Vec::new());

struct Collector;

impl<S: Subscriber> Layer<S> for Collector {
    fn on_event(&self, event: &Event, _: Context<S>) {
        let mut text = String::new();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            if field.name() == "message" {
                text = format!("{value:?}");
            }
        });
        let is_warning = *event.metadata().level() <= Level::WARN;
        LINES.lock().unwrap_or_else(PoisonError::into_inner).push((is_warning, text));
    }
}

/// Starts collecting. The command never calls this, and logs to standard error.
pub(crate) fn install() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        let ours = Targets::new().with_target("cogent", Level::INFO);
        let _ = tracing_subscriber::registry().with(ours).with(Collector).try_init();
    });
}

/// The lines since the last call, of every job in this process.
pub(crate) fn take() -> Vec<Line> {
    std::mem::take(&mut LINES.lock().unwrap_or_else(PoisonError::into_inner))
}
