from recipes.fsdd.run import main

if __name__ == "__main__":
    main()
