from orbline.cli import main

main()
