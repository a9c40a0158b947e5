//! The `cogent` command.

fn main() -> std::process::ExitCode {
    cogent_solver::cli::main(std::env::args_os()).into()
}
