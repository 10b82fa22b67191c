from pccopt.cli.main import main

raise SystemExit(main())
