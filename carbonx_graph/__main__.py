from carbonx_graph.cli.main import main

main()
