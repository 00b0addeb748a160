fn main() -> std::process::ExitCode {
    tinct::main()
}
