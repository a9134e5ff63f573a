from dsajax.cli import main

main()
