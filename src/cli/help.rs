//! The flags that `-h` shows. `--help` shows them all.

use clap::Command;

/// Those that most people need, of any command that has them.
const USUAL: &str = "out json help";

/// Those of each command that has too many to show.
const OWN: [(&str, &str); 14] = [
    ("complete", "test columns implicit effort max-rank local-workers workers resume"),
    ("predict", "deviation columns"),
    ("recommend", "top user ratings similar"),
    ("evaluate", "top columns"),
    ("impute", "missing round id-columns"),
    ("solve", "target test atoms loss groups lambda tau"),
    ("demix", "part operator"),
    ("tensor", "test shape symmetric max-atoms"),
    ("spectrum", "columns errors min-frequency max-frequency max-atoms"),
    ("fit", "shape templates columns errors trend max-atoms"),
    ("sysid", "columns train delay"),
    ("mixture", "columns components min-width"),
    ("localize", "pixel-size psf-sigma camera-offset gain channel"),
    ("shard", "columns shards"),
];

/// Hides all but the usual flags of each command from its short help.
pub(super) fn shortened(cli: Command) -> Command {
    OWN.into_iter().fold(cli, |cli, (name, own)| {
        cli.mut_subcommand(name, |command| {
            command.mut_args(|arg| {
                let is_usual =
                    |flag| USUAL.split(' ').chain(own.split(' ')).any(|usual| usual == flag);
                let is_rare = arg.get_long().is_some_and(|flag| !is_usual(flag));
                arg.hide_short_help(is_rare)
            })
        })
    })
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn short_help_has_the_usual_flags_and_long_help_has_all() {
        let mut cli = shortened(super::super::Cli::command());
        for (name, own) in OWN {
            let command = cli.find_subcommand_mut(name).unwrap();
            let [short, long] =
                [command.render_help(), command.render_long_help()].map(|help| help.to_string());
            let flags = |help: &str| {
                Vec::from_iter(help.lines().filter_map(|line| {
                    Some(line.strip_prefix("      --")?.split(' ').next()?.to_string())
                }))
            };
            assert!(
                own.split(' ').all(|flag| flags(&short).iter().any(|shown| shown == flag)),
                "{short}"
            );
            assert!(
                flags(&short).len() <= 10 && flags(&short).len() < flags(&long).len(),
                "{short}"
            );
        }
    }
}
