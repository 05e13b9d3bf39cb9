fn main() {
    // libuv and OpenSSL are those of the Node that loads the library. Linux's linker allows that by itself.
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "macos") {
        println!("cargo::rustc-link-arg=-Wl,-undefined,dynamic_lookup");
    }
}
