//! `wasm-bindgen --target web MODULE --out-dir FOLDER`, without the rest of that tool's build time.

use std::{env, error::Error};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = env::args_os().skip(1).collect();
    let [module, folder] = &arguments[..] else { return Err("give a module and a folder".into()) };
    Ok(wasm_bindgen_cli_support::Bindgen::new().input_path(module).web(true)?.generate(folder)?)
}
