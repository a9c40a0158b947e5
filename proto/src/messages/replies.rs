//! The messages of `replies.proto`. The solver adds a reply's numbers as one array, and the message
//! gives each run of them its name.

use bytes::Bytes;
use cogent_common::{
    Result,
    completion::{self, ColumnSums, Listed},
    continuous::{self, Found, Peak, Spot},
    linear,
    shards::{Bulk, Part, Reply, Request},
    solver::Status,
    tensor::Ask,
    tree::Subtotal,
    well_formed,
};
use cogent_kernels::panel::MAX_SIDE;

use super::{Carry, bytes_of, present};
use crate::v1::{self, reply::Kind};

either!(Part => Part in part { Rows, Scored, Entries, Columns, Peaks, Ceiling, Frames });
structs! {
    linear::Columns => OperatorColumns { exact, rounded, steps, squares, rows, lengths }
    Peak => Peak { score, theta }
    Found => SolvedFrame { spots, objective, lower_bound, status }
    Spot => Spot { x, y, photons, sigma, background }
    ColumnSums => ColumnSums { cols, listed, numbers, vectors }
}
carry!(Listed => Bytes, |listed| listed.0.pack(), |bytes| Self(Carry::unpack(bytes)?));
carry!(Vec<Peak> => v1::Peaks, |all| v1::Peaks { peaks: all.pack() }, |all| Carry::unpack(all.peaks)?);
carry!(Option<f64> => v1::Ceiling, |value| v1::Ceiling { value: *value }, |ceiling| ceiling.value);
carry!(Vec<Found> => v1::SolvedFrames, |all| v1::SolvedFrames { frames: all.pack() }, |all| {
    Carry::unpack(all.frames)?
});
choices!(Status => v1::solved_frame::Status {
    Converged, Selected, Stalled, IterationLimit, AtomLimit, TimeLimit, Interrupted
});

/// What is left to put into a message's fields.
struct Contents<'a> {
    sums: &'a [f64],
    columns: Option<&'a ColumnSums>,
    /// The length of an array that has a number for each atom.
    rank: usize,
}

impl Contents<'_> {
    fn number(&mut self) -> f64 {
        self.sums.split_off_first().copied().unwrap_or_default()
    }

    fn by_atom(&mut self) -> Bytes {
        bytes_of(self.sums.split_off(..self.rank).unwrap_or_default())
    }

    fn rest(&mut self) -> Bytes {
        bytes_of(std::mem::take(&mut self.sums))
    }

    fn by_column(&mut self) -> Option<v1::ColumnSums> {
        self.columns.map(Carry::pack)
    }
}

/// A field that goes back into a reply.
trait Field {
    fn put(self, reply: &mut Reply) -> Result<()>;
}

impl Field for f64 {
    fn put(self, reply: &mut Reply) -> Result<()> {
        reply.sums.push(self);
        Ok(())
    }
}

impl Field for Bytes {
    fn put(self, reply: &mut Reply) -> Result<()> {
        Carry::unpack(self).map(|run: Vec<f64>| reply.sums.extend(run))
    }
}

impl Field for Option<v1::ColumnSums> {
    fn put(self, reply: &mut Reply) -> Result<()> {
        reply.columns = self.map(Carry::unpack).transpose()?.unwrap_or_default();
        well_formed!(reply.columns.cols <= MAX_SIDE, "reply: it has too many columns");
        Ok(())
    }
}

/// Lists each kind's fields in the order of the sums, with the part of [`Contents`] that fills each.
macro_rules! kinds {
    ($($kind:ident { $($field:ident: $filler:ident),* })*) => {
        #[derive(Clone, Copy)]
        enum Name {
            $($kind),*
        }

        fn pack_kind(name: Name, mut from: Contents) -> Kind {
            match name {
                $(Name::$kind => Kind::$kind(v1::reply::$kind { $($field: from.$filler()),* })),*
            }
        }

        fn unpack_kind(kind: Kind, reply: &mut Reply) -> Result<()> {
            match kind {
                $(Kind::$kind(fields) => {
                    $(fields.$field.put(reply)?;)*
                })*
            }
            Ok(())
        }
    };
}

kinds! {
    Counts { squares: number, row_reach: number, row_pairs: number, counts: by_column }
    Loss { misfit: number, bias_squares: number, slopes: by_atom, curvatures: by_atom }
    Atoms { slopes: by_atom, curvatures: by_atom, norms: by_atom, gram: rest }
    Power { dual_terms: rest, product: by_column }
    Swept {
        misfit: number, decrease: number, bias_squares: number, bias_freedom: number,
        squares: by_atom, energies: by_atom, norms: by_atom, variances: by_atom, products: rest,
        gradient: by_column
    }
    Curvature { curvatures: by_column }
    Gram { gram: rest }
    Errors {
        validation_squares: number, validation_count: number, test_squares: number, test_count: number
    }
    Slopes { slopes: by_atom, curvatures: by_atom }
    Tallies { squares: number, lowest: number, highest: number, logarithms: rest }
    Baseline { squares: number, count: number, shared_validation: number, shared_test: number }
    Spreads { moments: by_column }
    Moments { moments: rest }
    Gradient { training_squares: number, held_out_squares: number, gradient: rest }
    Image { image: rest }
    Slice { numbers: rest, columns: by_column }
}

/// A pass's name, and the kind of its reply's sums if it has any.
fn describe(request: &Request) -> (&'static str, Option<Name>) {
    use completion::Pass as Completion;
    use linear::Pass as Operator;
    match request {
        Request::Completion(pass) => match pass {
            Completion::Prepare(_) => ("prepare", Some(Name::Counts)),
            Completion::Probe { .. } => ("probe", Some(Name::Loss)),
            Completion::Append { .. } => ("append", Some(Name::Atoms)),
            Completion::Power { .. } | Completion::ExactPower { .. } => {
                ("power", Some(Name::Power))
            }
            Completion::Sweep { .. } => ("sweep", Some(Name::Swept)),
            Completion::Curvature(_) => ("curvature", Some(Name::Curvature)),
            Completion::Gram => ("gram", Some(Name::Gram)),
            Completion::Score { .. } => ("score", Some(Name::Errors)),
            Completion::Validate(_) => ("validate", Some(Name::Slopes)),
            Completion::Tally { .. } => ("tally", Some(Name::Tallies)),
            Completion::Baseline { .. } => ("baseline", Some(Name::Baseline)),
            Completion::Spread { of_rows } => ("spread", (!of_rows).then_some(Name::Spreads)),
            Completion::Users { .. } => ("users", None),
            Completion::Begin { .. } => ("begin", Some(Name::Gram)),
            Completion::Settle => ("settle", None),
            Completion::Rescale(_) => ("rescale", None),
            Completion::Rotate(_) => ("rotate", None),
            Completion::Keep(_) => ("keep", None),
            Completion::Widen(_) => ("widen", None),
            Completion::Remember => ("remember", None),
            Completion::Recall { .. } => ("recall", None),
            Completion::Fetch => ("fetch", None),
            Completion::Assign(_) => ("assign", None),
        },
        Request::Linear(pass) => match pass {
            Operator::Moments { .. } => ("moments", Some(Name::Moments)),
            Operator::Gradient { .. } => ("gradient", Some(Name::Gradient)),
            Operator::Gram { .. } => ("gram", Some(Name::Gram)),
            Operator::Apply(_) => ("apply", Some(Name::Image)),
            Operator::Frame(_) => ("frame", None),
            Operator::Adjoint { .. } => ("adjoint", Some(Name::Image)),
            Operator::Curvature(_) => ("curvature", None),
            Operator::Columns { .. } => ("columns", None),
            Operator::Folds(_) => ("folds", Some(Name::Gram)),
            Operator::Stored(_) => ("stored", None),
        },
        Request::Tensor(pass) => match pass.ask {
            Ask::Contract(_) => ("contract", Some(Name::Gradient)),
            Ask::Gram => ("gram", Some(Name::Gram)),
            Ask::Normal { .. } => ("normal", Some(Name::Gram)),
        },
        Request::Continuous(continuous::Pass::Scan { .. }) => ("scan", None),
        Request::Continuous(continuous::Pass::Ceiling { .. }) => ("ceiling", None),
        Request::Continuous(continuous::Pass::Localize { .. }) => ("localize", None),
    }
}

/// What to call a pass in a log.
pub fn pass_name(request: &Request) -> &'static str {
    describe(request).0
}

/// A subtotal of the replies to `request`, without the arrays that are `left_out`.
pub fn pack_subtotal(request: &Request, subtotal: &Subtotal, left_out: Bulk) -> v1::Subtotal {
    let Reply { sums, columns, parts } = &subtotal.reply;
    let rank = match request {
        Request::Completion(completion::Pass::Append { columns, block, .. }) => {
            columns.factor.width() + block.vectors.width()
        }
        Request::Completion(pass) => pass.columns().map_or(0, |columns| columns.factor.width()),
        _ => 0,
    };
    let sums = if left_out.sums { &[] } else { &sums[..] };
    let contents = Contents { sums, columns: (!left_out.columns).then_some(columns), rank };
    let kind = describe(request).1.map(|name| pack_kind(name, contents));
    let reply = v1::Reply { kind, parts: parts.pack() };
    v1::Subtotal { shards: subtotal.shards.pack(), reply: Some(reply) }
}

/// What [`Reply::slice`] gave, or a sum of such.
pub fn pack_slice(slice: &Reply) -> v1::Reply {
    let contents = Contents { sums: &slice.sums, columns: Some(&slice.columns), rank: 0 };
    v1::Reply { kind: Some(pack_kind(Name::Slice, contents)), parts: Vec::new() }
}

impl TryFrom<v1::Reply> for Reply {
    type Error = cogent_common::Error;

    fn try_from(wire: v1::Reply) -> Result<Self> {
        let mut reply = Self { parts: Carry::unpack(wire.parts)?, ..Self::default() };
        wire.kind.map_or(Ok(()), |kind| unpack_kind(kind, &mut reply)).map(|()| reply)
    }
}

impl TryFrom<v1::Subtotal> for Subtotal {
    type Error = cogent_common::Error;

    fn try_from(wire: v1::Subtotal) -> Result<Self> {
        Ok(Self { shards: Carry::unpack(wire.shards)?, reply: present(wire.reply)?.try_into()? })
    }
}
