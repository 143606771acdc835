#[path = "../ebpf/build/compile.rs"]
mod compile;

fn main() {
    compile::compile_all(&["carousel"]);
}
