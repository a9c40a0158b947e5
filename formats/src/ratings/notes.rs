//! Takes down what readers would log, so that a worker can pass it on to the user.

use std::{fmt::Debug, sync::Mutex};

use tracing::{
    Event, Level, Metadata, Subscriber,
    field::Field,
    span::{Attributes, Id, Record},
};

use crate::{intake::Note, locked};

#[derive(Default)]
pub(super) struct Notes(pub(super) Mutex<Vec<Note>>);

impl Subscriber for Notes {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.is_event() && *metadata.level() <= Level::INFO
    }

    fn event(&self, event: &Event) {
        let (is_warning, mut text) = (*event.metadata().level() <= Level::WARN, String::new());
        event.record(&mut |_: &Field, message: &dyn Debug| text = format!("{message:?}"));
        locked(&self.0).push(Note { is_warning, text });
    }

    fn new_span(&self, _: &Attributes) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
