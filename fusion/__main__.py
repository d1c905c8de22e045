from fusion.cli.start import main

main()
