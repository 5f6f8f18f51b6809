from recipes.assistant.run import main

if __name__ == "__main__":
    main()
