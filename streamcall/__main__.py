from streamcall.cli.main import run

run()
