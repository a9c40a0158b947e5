//! The flags that set the library's options. A field's type decides how its flag is parsed, and
//! whether it may be left out or repeated.

use std::path::PathBuf;

use clap::{
    Arg, ArgAction, ArgMatches, Command, Error, ValueEnum,
    builder::{PossibleValue, ValueParser},
};

use crate::{
    Algorithm, Atoms, Basis, DemixPart, Effort, Gridding, GroupWeights, LossFunction, Mixture,
    RatingsPreset, Scale, Shape, ShardBy, TableLayout, TruncationRule, ValidationSplit, Waveform,
    choice::Choice,
};

/// Makes a struct of options a group of flags, given an [`Arg`] for each field that has one.
macro_rules! flags {
    ($type:ident $(under $heading:literal)?: $($field:ident: $arg:expr,)*) => {
        const _: () = {
            use clap::{Arg, ArgMatches, Args, Command, Error, FromArgMatches};

            use super::Field;

            impl Args for $type {
                fn augment_args(command: Command) -> Command {
                    let (blank, command) = (Self::default(), command$(.next_help_heading($heading))?);
                    $(let command = blank.$field.declare(command, $arg.id(stringify!($field)));)*
                    command
                }

                fn augment_args_for_update(command: Command) -> Command {
                    Self::augment_args(command).mut_args(|arg| arg.required(false))
                }
            }

            impl FromArgMatches for $type {
                fn from_arg_matches(matches: &ArgMatches) -> Result<Self, Error> {
                    let mut options = Self::default();
                    options.update_from_arg_matches(matches).map(|()| options)
                }

                fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), Error> {
                    $(self.$field.read(matches, stringify!($field))?;)*
                    Ok(())
                }
            }

            impl Field for $type {
                fn declare(&self, command: Command, _: Arg) -> Command {
                    Self::augment_args(command)
                }

                fn read(&mut self, matches: &ArgMatches, _: &str) -> Result<(), Error> {
                    self.update_from_arg_matches(matches)
                }
            }
        };
    };
}

mod completion;
mod continuous;
mod linear;
mod run;
mod simulate;

/// An argument that is known by its position.
fn input(value: &'static str, help: &'static str) -> Arg {
    Arg::default().value_name(value).help(help)
}

fn flag(name: &'static str, value: &'static str, help: &'static str) -> Arg {
    input(value, help).long(name)
}

/// A flag whose value may begin with a minus sign.
fn number(name: &'static str, value: &'static str, help: &'static str) -> Arg {
    flag(name, value, help).allow_negative_numbers(true)
}

fn switch(name: &'static str, help: &'static str) -> Arg {
    Arg::default().long(name).help(help)
}

/// Stands for a field that has flags of its own.
fn group() -> Arg {
    Arg::default()
}

/// The type of a field.
trait Field {
    fn declare(&self, command: Command, arg: Arg) -> Command;
    fn read(&mut self, matches: &ArgMatches, id: &str) -> Result<(), Error>;
}

/// The type of one value of a flag.
trait Value: Clone + Send + Sync + 'static {
    fn parser() -> ValueParser;
}

/// Gives `arg` the parser of its type, unless it has one of its own.
fn parsed<T: Value>(arg: Arg) -> Arg {
    let has_own = arg.get_value_parser().type_id() != ValueParser::string().type_id();
    if has_own { arg } else { arg.value_parser(T::parser()) }
}

impl Field for bool {
    fn declare(&self, command: Command, arg: Arg) -> Command {
        command.arg(arg.action(ArgAction::SetTrue))
    }

    fn read(&mut self, matches: &ArgMatches, id: &str) -> Result<(), Error> {
        *self = matches.get_flag(id);
        Ok(())
    }
}

impl<T: Value> Field for T {
    fn declare(&self, command: Command, arg: Arg) -> Command {
        let is_required = arg.get_default_values().is_empty();
        command.arg(parsed::<T>(arg).required(is_required))
    }

    fn read(&mut self, matches: &ArgMatches, id: &str) -> Result<(), Error> {
        matches.get_one::<T>(id).into_iter().for_each(|value| *self = value.clone());
        Ok(())
    }
}

impl<T: Value> Field for Option<T> {
    fn declare(&self, command: Command, arg: Arg) -> Command {
        command.arg(parsed::<T>(arg))
    }

    fn read(&mut self, matches: &ArgMatches, id: &str) -> Result<(), Error> {
        *self = matches.get_one(id).cloned().or(self.take());
        Ok(())
    }
}

impl<T: Value> Field for Vec<T> {
    fn declare(&self, command: Command, arg: Arg) -> Command {
        let arg = if arg.is_positional() { arg.num_args(1..) } else { arg };
        command.arg(parsed::<T>(arg).action(ArgAction::Append))
    }

    fn read(&mut self, matches: &ArgMatches, id: &str) -> Result<(), Error> {
        matches.get_many(id).into_iter().for_each(|values| *self = values.cloned().collect());
        Ok(())
    }
}

macro_rules! values {
    ($($type:ty),*; $($choice:ty),*) => {
        $(impl Value for $type {
            fn parser() -> ValueParser {
                clap::value_parser!($type).into()
            }
        })*

        $(impl Value for $choice {
            fn parser() -> ValueParser {
                clap::value_parser!($choice).into()
            }
        }

        impl ValueEnum for $choice {
            fn value_variants<'a>() -> &'a [Self] {
                Self::ALL
            }

            fn to_possible_value(&self) -> Option<PossibleValue> {
                Some(PossibleValue::new(self.name()).aliases(&self.spellings()[1..]).help(self.help()))
            }
        })*
    };
}

values!(
    u32, u64, usize, f64, String, PathBuf, Shape, DemixPart;
    Algorithm, Atoms, Basis, Effort, Gridding, GroupWeights, LossFunction, Mixture, RatingsPreset,
    Scale, ShardBy, TableLayout, TruncationRule, ValidationSplit, Waveform
);
