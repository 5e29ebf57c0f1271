from sepkit.cli import main

main()
