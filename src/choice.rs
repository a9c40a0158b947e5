//! Options that are one of a few words.

/// An enum that [`choices`] has declared.
pub(crate) trait Choice: Copy + 'static {
    const ALL: &[Self];

    /// Its name, and then any other spellings.
    fn spellings(self) -> &'static [&'static str];

    /// Its doc comment.
    #[cfg(feature = "cli")]
    fn help(self) -> &'static str;

    fn name(self) -> &'static str {
        self.spellings()[0]
    }

    fn named(text: &str) -> Result<Self, String> {
        Self::ALL.iter().copied().find(|choice| choice.spellings().contains(&text)).ok_or_else(
            || {
                let names = Vec::from_iter(Self::ALL.iter().map(|choice| choice.name()));
                format!("expected one of {}", names.join(", "))
            },
        )
    }
}

/// Declares a public enum whose variants have names, by which they are parsed and serialised.
macro_rules! choices {
    ($(#[$meta:meta])* pub enum $type:ident {
        $(#[doc = $help:literal] $(#[$mark:meta])* $variant:ident = $name:literal $(| $alias:literal)*,)*
    }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
        #[non_exhaustive]
        pub enum $type {
            $(#[doc = $help] $(#[$mark])* #[serde(rename = $name)] $variant,)*
        }

        impl $crate::choice::Choice for $type {
            const ALL: &[Self] = &[$(Self::$variant),*];

            fn spellings(self) -> &'static [&'static str] {
                match self {
                    $(Self::$variant => &[$name $(, $alias)*],)*
                }
            }

            #[cfg(feature = "cli")]
            fn help(self) -> &'static str {
                match self {
                    $(Self::$variant => $help.trim_start(),)*
                }
            }
        }

        impl std::str::FromStr for $type {
            type Err = String;

            fn from_str(text: &str) -> std::result::Result<Self, String> {
                $crate::choice::Choice::named(text)
            }
        }
    };
}

pub(crate) use choices;
