//! Why a command was not carried out.

use cogent_common::Error;
use cogent_formats::intake::Fault;
use cogent_proto::{
    messages::Carry,
    v1::{Refusal, refusal::Cause},
};

pub(super) enum Refused {
    Memory(String),
    /// Another worker could not be reached. The reason is empty if the coordinator knew that first.
    Link(String),
    /// The kept columns are not those that the request takes them for.
    Columns,
    Fault(Error),
}

impl From<Error> for Refused {
    fn from(fault: Error) -> Self {
        Self::Fault(fault)
    }
}

impl From<Refused> for Refusal {
    fn from(refused: Refused) -> Self {
        let mut input = None;
        let (cause, reason) = match refused {
            Refused::Memory(reason) => (Cause::Memory, reason),
            Refused::Link(reason) => (Cause::Link, reason),
            Refused::Columns => (Cause::Columns, String::new()),
            Refused::Fault(fault) => {
                let reason = fault.to_string();
                if let Error::Input { path, line, cause } = fault {
                    input = Fault { path, line, cause }.pack();
                }
                (Cause::Other, reason)
            }
        };
        Self { reason, cause: cause.into(), input }
    }
}
