from recipes.an4.run import main

if __name__ == "__main__":
    main()
