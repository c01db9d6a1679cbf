import type { Project } from './project.js';

export const nest: Project = {
  name: 'a NestJS app with TypeORM',
  module: 'src/tasks.ts',
  result: { name: 'Ada', role: 'admin', team: 'Core', migrations: ['Seed1700000000000'], line: '12' },
  files: {
    'package.json': {
      dependencies: {
        taskreel: 'file:../taskreel.tgz',
        '@nestjs/common': '11.1.6',
        '@nestjs/core': '11.1.6',
        'reflect-metadata': '0.2.2',
        rxjs: '7.8.2',
        'sql.js': '1.13.0',
        typeorm: '0.3.27',
      },
      devDependencies: { typescript: '5.9.3' },
    },
    'tsconfig.json': {
      compilerOptions: {
        module: 'commonjs',
        target: 'ES2021',
        declaration: true,
        removeComments: true,
        emitDecoratorMetadata: true,
        experimentalDecorators: true,
        allowSyntheticDefaultImports: true,
        sourceMap: true,
        outDir: './dist',
        baseUrl: './',
        incremental: true,
        skipLibCheck: true,
      },
    },
    'src/users/role.ts': "export enum Role { Admin = 'admin', Guest = 'guest' }",
    'src/users/user.entity.ts': `
      import { Column, Entity, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
      import { Role } from './role';
      import { Team } from './team.entity';

      @Entity()
      export class User {
        @PrimaryGeneratedColumn() id!: number;
        @Column() name!: string;
        @Column() role!: Role;
        @ManyToOne(() => Team, (team) => team.users, { eager: true }) team!: Team;
      }`,
    'src/users/team.entity.ts': `
      import { Column, Entity, ManyToOne, OneToMany, PrimaryGeneratedColumn } from 'typeorm';
      import { User } from './user.entity';

      @Entity()
      export class Team {
        @PrimaryGeneratedColumn() id!: number;
        @Column() name!: string;
        @OneToMany(() => User, (user) => user.team) users!: User[];
        @ManyToOne(() => User) lead!: User;
      }`,
    'src/migrations/1700000000000-seed.ts': `
      import { MigrationInterface, QueryRunner } from 'typeorm';
      import { Team } from 'src/users/team.entity';

      export class Seed1700000000000 implements MigrationInterface {
        async up(runner: QueryRunner) { await runner.manager.insert(Team, { name: 'Core' }); }
        async down() {}
      }`,
    'src/users/users.service.ts': `
      import { Injectable } from '@nestjs/common';
      import { DataSource } from 'typeorm';
      import { Role } from './role';
      import { User } from './user.entity';

      @Injectable()
      export class UsersService {
        constructor(private readonly database: DataSource) {}

        async create(name: string) {
          const line = /users.service.ts:(\\d+)/.exec(new Error().stack)[1];
          const migrations = (await this.database.runMigrations()).map((migration) => migration.name);
          await this.database.manager.insert(User, { name, role: Role.Admin, team: { id: 1 } });
          const { role, team } = await this.database.manager.findOneByOrFail(User, { name });
          return { name, role, team: team.name, migrations, line };
        }
      }`,
    'src/app.module.ts': `
      import { Module } from '@nestjs/common';
      import { DataSource } from 'typeorm';
      import { UsersService } from 'src/users/users.service';

      const connect = () => new DataSource({
        type: 'sqljs',
        synchronize: true,
        entities: [__dirname + '/**/*.entity{.ts,.js}'],
        migrations: [__dirname + '/migrations/*{.ts,.js}'],
      }).initialize();

      @Module({ providers: [UsersService, { provide: DataSource, useFactory: connect }] })
      export class AppModule {}`,
    'src/tasks.ts': `
      import { NestFactory } from '@nestjs/core';
      import { defineTask } from 'taskreel';
      import { AppModule } from './app.module';
      import { UsersService } from './users/users.service';

      const app = NestFactory.createApplicationContext(AppModule, { logger: ['error'] });

      export const check = defineTask({
        type: 'check',
        run: (_, ctx) => ctx.step('create', async () => (await app).get(UsersService).create('Ada')),
      });`,
  },
};
