#[path = "build/compile.rs"]
mod compile;

fn main() {
    compile::compile_all(&["rsvpx", "bare_redirect"]);
}
