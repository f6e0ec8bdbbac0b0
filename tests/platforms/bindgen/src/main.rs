//! `wasm-bindgen --target web --remove-name-section MODULE --out-dir FOLDER`, without the rest of
//! that tool's build time.

use std::{env, error::Error, ffi::OsString};

use wasm_bindgen_cli_support::Bindgen;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<OsString> = env::args_os().skip(1).collect();
    let [module, folder] = &arguments[..] else { return Err("give a module and a folder".into()) };
    Ok(Bindgen::new().input_path(module).web(true)?.remove_name_section(true).generate(folder)?)
}
