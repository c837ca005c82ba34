//! The `sstvd` command.

fn main() -> std::process::ExitCode {
    sstvd::cli::main()
}
