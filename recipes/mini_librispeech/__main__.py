from recipes.mini_librispeech.run import main

if __name__ == "__main__":
    main()
