from pccopt.cli.main import main

if __name__ == "__main__":  # a spawned process imports this again
    raise SystemExit(main())
